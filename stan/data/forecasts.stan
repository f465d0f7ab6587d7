// Forecasts with the same b and s form a group. Counts and sums of logits, by node and group.
// A forecast at a clipping bound comes as a pseudo-observation that counts for less than one.
int n_groups;
int n_cells;
matrix[n_cells == 0 ? n_nodes : 0, n_groups] count_table;
matrix[n_cells == 0 ? n_nodes : 0, n_groups] sum_table;
vector[n_cells] cell_count;
vector[n_cells] cell_sum;
array[n_cells] int cell_group;
array[n_cells == 0 ? 0 : n_nodes + 1] int cell_starts;

// Counts and sums of squared logits, by question and s.
int n_squares;
array[n_squares] int square_question;
array[n_squares] int square_group;
vector[n_squares] square_count;
vector[n_squares] square_sum;
