name: generative
checkpoint: null  # from bcs-train
