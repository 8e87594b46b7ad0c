name: random_lines
