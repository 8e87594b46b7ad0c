name: matched
