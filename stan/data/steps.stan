// The steps that have forecasts, called nodes. functions/kalman.stan describes their order.
// Sequences that would end early are filled up with nodes that have no forecasts.
int n_questions;
int n_nodes;
int batch_size;
array[n_nodes] int node_question;
array[n_nodes] int node_gap;

// The distinct ways of reaching a node from the one before. Those of several steps come first.
int n_gaps;
int n_long_gaps;
array[n_gaps] int gap_question;
vector[n_gaps] gap_steps;
vector[n_gaps] gap_is_first;
vector[n_gaps] gap_count;  // of its nodes

// The distinct pairs of the gaps before and after a node. After a series' last comes a first one.
int n_joints;
array[n_nodes] int node_joint;
array[n_joints] int joint_before;
array[n_joints] int joint_after;
