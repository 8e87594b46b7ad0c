name: generative
