# A walking robot is carried to a random place, and its odometry does not tell.
format_version: 1
field: {length: 9, width: 6}
duration: 8
odometry: {noise: 0.1, scale: [1.08, 0.92, 1.05], slips: 0.15}
robots:
  - name: walker
    waypoints: [[-2.2, -1.2], [1.5, 0.8]]
    kidnappings: [{t: 2}]
