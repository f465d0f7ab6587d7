// Forecasts with the same a, b and s form a group. Counts and sums of logits, by node and group.
// A forecast at a clipping bound comes as a pseudo-observation that counts for less than one.
int n_groups;
int n_cells;
matrix[n_cells == 0 ? n_nodes : 0, n_groups] count_table;
matrix[n_cells == 0 ? n_nodes : 0, n_groups] sum_table;
vector[n_cells] cell_count;
vector[n_cells] cell_sum;
array[n_cells] int cell_group;
array[n_cells == 0 ? 0 : n_nodes + 1] int cell_starts;

// Counts and sums of squared logits, by question, a and s.
int n_squares;
array[n_squares] int square_question;
array[n_squares] int square_group;
vector[n_squares] square_count;
vector[n_squares] square_sum;

// With a lean, what it takes to turn those into sums of logit - a: the sums by node were every
// logit 1, and beside the squares the sums of the logits and of 1.
int n_lean;
matrix[n_lean > 0 && n_cells == 0 ? n_nodes : 0, n_groups] ones_table;
vector[n_lean > 0 ? n_cells : 0] cell_ones;
vector[n_lean > 0 ? n_squares : 0] square_cross;
vector[n_lean > 0 ? n_squares : 0] square_mass;
