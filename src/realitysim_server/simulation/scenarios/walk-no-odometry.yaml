# The path of `walk`, from the frames alone.
format_version: 1
field: {length: 9, width: 6}
duration: 20
odometry: false
robots:
  - name: walker
    waypoints: [[-3.2, -1.8], [-1, -1.6], [1, 1.2], [3.2, 1.6]]
    speed: 0.4
