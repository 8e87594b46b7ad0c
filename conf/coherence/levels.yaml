name: levels
