// For BSAC: the nodes of resolved yes/no questions, and the calibration's designs and prior.
int n_scored;
int n_slope;
int n_offset;
array[n_scored] int scored_node;
vector[n_scored] outcome_sign;    // 1 for yes, -1 for no
vector[n_scored] outcome_weight;  // how many outcomes the node counts for
matrix[n_scored, n_slope] slope_design;
matrix[n_scored, n_offset] offset_design;
vector[n_slope + n_offset] calibration_mean;
vector[n_slope + n_offset] calibration_sd;
