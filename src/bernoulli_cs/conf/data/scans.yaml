name: scans
