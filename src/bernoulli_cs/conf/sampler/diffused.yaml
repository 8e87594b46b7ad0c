name: diffused
