// The steps that have forecasts, called nodes. functions/kalman.stan describes their order.
int n_questions;
int n_nodes;
int n_rounds;
array[n_rounds] int widths;
array[n_nodes] int node_question;
array[n_nodes] int node_gap;

// The distinct ways of reaching a node from the one before.
int n_gaps;
array[n_gaps] int gap_question;
vector[n_gaps] gap_steps;
vector[n_gaps] gap_is_first;
