name: gaussian_lines
