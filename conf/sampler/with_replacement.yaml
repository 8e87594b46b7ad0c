name: with_replacement
