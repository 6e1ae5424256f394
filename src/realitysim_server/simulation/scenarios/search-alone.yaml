# As `search`, but the robots tell each other nothing.
format_version: 1
field: {length: 9, width: 6}
duration: 40
frame_rate: 5
team: false
stop_when_found: true
robots:
  - {name: left, waypoints: [[-2.6, 2.2]], search: true}
  - {name: middle, waypoints: [[-2.0, 1.4]], search: true}
  - {name: right, waypoints: [[-2.6, 0.6]], search: true}
ball:
  x: -3.2
  y: 1.4
  radius: 0.03
  moves: [{t: 2, away: 4}]
