// Forecasts with the same a, b and s form a group. Counts and sums of logits, by node and group.
// A forecast at a clipping bound comes as a pseudo-observation that counts for less than one.
int n_groups;
int n_cells;
matrix[n_cells == 0 ? n_nodes : 0, n_groups] count_table;
vector[n_cells] cell_count;
array[n_cells] int cell_group;
array[n_cells == 0 ? 0 : n_nodes + 1] int cell_starts;

// With a lean, each group's sums come a second time, as they would be if every logit were 1. That
// gives the sums of logit - a.
int n_lean;
int n_signals;  // n_groups, or twice that
int n_sums;     // n_cells, or twice that
matrix[n_cells == 0 ? n_nodes : 0, n_signals] sum_table;
vector[n_sums] sum_cells;
array[n_sums] int sum_group;
array[n_cells == 0 ? 0 : n_nodes + 1] int sum_starts;

// Counts and sums of squared logits, by question, a and s. With a lean, also the sums of the
// logits and of 1.
int n_squares;
array[n_squares] int square_question;
array[n_squares] int square_group;
vector[n_squares] square_count;
vector[n_squares] square_sum;
vector[n_lean > 0 ? n_squares : 0] square_cross;
vector[n_lean > 0 ? n_squares : 0] square_mass;
