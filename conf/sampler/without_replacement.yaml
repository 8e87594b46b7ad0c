name: without_replacement
