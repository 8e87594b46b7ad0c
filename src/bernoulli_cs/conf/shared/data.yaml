# @package data
root: null
size: [128, 112]  # height, width
channels: 3
download: false   # celeba: try torchvision's download if root lacks it
