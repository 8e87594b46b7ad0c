name: dft
