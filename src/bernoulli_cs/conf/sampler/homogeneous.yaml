name: homogeneous
