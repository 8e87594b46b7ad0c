name: equispaced_lines
