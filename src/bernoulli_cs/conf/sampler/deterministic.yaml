name: deterministic
