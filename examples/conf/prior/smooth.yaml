_target_: my_prior.Smooth
decay: 20.0
