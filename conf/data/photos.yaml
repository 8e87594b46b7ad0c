name: photos
root: null
size: [128, 112]  # height, width
channels: 3
download: false
