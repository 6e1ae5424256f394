ball:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  ball_color: {mean: 1.0, deviation: 0.355}
  carpet_or_white_below: {mean: 1.0, deviation: 0.448}
  circle_deviation: {mean: 0.0, deviation: 0.574}
  height: {mean: 0.0, deviation: 0.3}
  distance_discrepancy: {mean: 0.0, deviation: 0.3}
  off_field: {mean: 0.0, deviation: 1.0}
  velocity: {mean: 0.0, deviation: 4.0}
orange_ball:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  ball_color: {mean: 1.0, deviation: 0.3}
  carpet_or_white_below: {mean: 1.0, deviation: 0.3}
  circle_deviation: {mean: 0.0, deviation: 0.579}
  height: {mean: 0.0, deviation: 0.305}
  distance_discrepancy: {mean: 0.0, deviation: 0.329}
  off_field: {mean: 0.0, deviation: 1.0}
  velocity: {mean: 0.0, deviation: 4.0}
robot:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  width_over_height: {mean: 0.57, deviation: 0.589}
  height_over_width: {mean: 1.91, deviation: 1.46}
  jersey_color: {mean: 1.0, deviation: 1.17}
  plain_below_jersey: {mean: 1.0, deviation: 0.3}
  robot_colors: {mean: 1.0, deviation: 0.3}
  distance_by_width: {mean: 0.0, deviation: 0.611}
  distance_by_height: {mean: 0.0, deviation: 0.48}
  chest_height: {mean: 0.0, deviation: 0.341}
  outside_lines: {mean: 0.0, deviation: 0.45}
penalty_mark:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  carpet_in_octant_1: {mean: 1.0, deviation: 0.905}
  carpet_in_octant_2: {mean: 1.0, deviation: 0.889}
  carpet_in_octant_3: {mean: 1.0, deviation: 0.904}
  carpet_in_octant_4: {mean: 1.0, deviation: 0.967}
  carpet_in_octant_5: {mean: 1.0, deviation: 1.0}
  carpet_in_octant_6: {mean: 1.0, deviation: 0.923}
  carpet_in_octant_7: {mean: 1.0, deviation: 0.823}
  carpet_in_octant_8: {mean: 1.0, deviation: 0.814}
  mark_width: {mean: 0.0, deviation: 0.7}
  mark_height: {mean: 0.0, deviation: 0.7}
  off_known_mark: {mean: 0.0, deviation: 0.3}
goal_post:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  stands_on_carpet: {mean: 1.0, deviation: 0.3}
