ball:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  ball_color: {mean: 1.0, deviation: 0.372}
  carpet_or_white_below: {mean: 1.0, deviation: 0.457}
  circle_deviation: {mean: 0.0, deviation: 0.583}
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
  circle_deviation: {mean: 0.0, deviation: 0.585}
  height: {mean: 0.0, deviation: 0.305}
  distance_discrepancy: {mean: 0.0, deviation: 0.33}
  off_field: {mean: 0.0, deviation: 1.0}
  velocity: {mean: 0.0, deviation: 4.0}
robot:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  width_over_height: {mean: 0.566, deviation: 0.573}
  height_over_width: {mean: 1.92, deviation: 1.45}
  jersey_color: {mean: 1.0, deviation: 1.18}
  plain_below_jersey: {mean: 1.0, deviation: 0.3}
  robot_colors: {mean: 1.0, deviation: 0.3}
  distance_by_width: {mean: 0.0, deviation: 0.618}
  distance_by_height: {mean: 0.0, deviation: 0.49}
  chest_height: {mean: 0.0, deviation: 0.338}
penalty_mark:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
  carpet_in_octant_1: {mean: 1.0, deviation: 0.884}
  carpet_in_octant_2: {mean: 1.0, deviation: 0.881}
  carpet_in_octant_3: {mean: 1.0, deviation: 0.889}
  carpet_in_octant_4: {mean: 1.0, deviation: 0.962}
  carpet_in_octant_5: {mean: 1.0, deviation: 1.01}
  carpet_in_octant_6: {mean: 1.0, deviation: 0.94}
  carpet_in_octant_7: {mean: 1.0, deviation: 0.832}
  carpet_in_octant_8: {mean: 1.0, deviation: 0.82}
  mark_width: {mean: 0.0, deviation: 0.7}
  mark_height: {mean: 0.0, deviation: 0.7}
  off_known_mark: {mean: 0.0, deviation: 0.3}
goal_post:
  cutoff: 0.1
  confidence: {mean: 1.0, deviation: 0.25}
  above_boundary: {mean: 0.0, deviation: 0.05}
