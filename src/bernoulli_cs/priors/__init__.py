"""Signal models. Each gives signals and local coherences."""
