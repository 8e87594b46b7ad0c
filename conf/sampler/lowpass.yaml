name: lowpass
