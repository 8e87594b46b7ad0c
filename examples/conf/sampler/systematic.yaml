_target_: my_sampler.systematic
