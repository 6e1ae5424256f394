# One robot watches a ball that is kicked three times, and once moved by the referee.
format_version: 1
field: {length: 9, width: 6}
duration: 16
robots:
  - {name: watcher, waypoints: [[-1, -1.8]], yaw_deg: 80, head: ball}
ball:
  x: 0.2
  y: -0.6
  radius: 0.075
  kicks:
    - {t: 1.5, vx: -1.2, vy: 0.1}
    - {t: 6, vx: 0.8, vy: 0.55}
    - {t: 12.5, vx: -0.6, vy: 0.7}
  moves: [{t: 10, x: 0.6, y: -1.2}]
