name: auto  # pivotal for points, deterministic for lines
