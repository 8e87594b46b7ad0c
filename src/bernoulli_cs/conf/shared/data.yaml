# @package data
root: null
size: [128, 112]  # height, width
channels: 3
variable: null    # scans: the array to read from files that hold several
download: false   # celeba: try torchvision's download if root lacks it
