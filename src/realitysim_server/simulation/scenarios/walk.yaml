# One robot crosses the field and scans. Its odometry is noisy, badly scaled, and slips.
format_version: 1
field: {length: 9, width: 6}
duration: 20
odometry: {noise: 0.1, scale: [1.08, 0.92, 1.05], slips: 0.15}
robots:
  - name: walker
    waypoints: [[-3.2, -1.8], [-1, -1.6], [1, 1.2], [3.2, 1.6]]
    speed: 0.4
