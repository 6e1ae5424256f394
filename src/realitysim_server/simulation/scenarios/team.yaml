# A ball rolls among three robots that scan. One of them falls.
format_version: 1
field: {length: 9, width: 6}
duration: 12
robots:
  - {name: near, waypoints: [[-1.2, -1.0]], yaw_deg: 35}
  - {name: middle, waypoints: [[1.5, 1.8]], yaw_deg: -115, falls: [{t: 7.5, duration: 1.5}]}
  - {name: far, waypoints: [[2.4, -1.7]], yaw_deg: 135}
ball:
  x: -0.4
  y: -0.2
  radius: 0.075
  kicks:
    - {t: 2, vx: 1.0, vy: 0.2}
    - {t: 6.5, vx: -0.8, vy: 0.4}
