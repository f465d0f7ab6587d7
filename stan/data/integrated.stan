// Of very many questions, only some are given above. The others have their own parameters
// integrated out, which leaves a normal likelihood of the change in those that all share.
int n_shared;  // 0 if there are no others
vector[n_shared] shared_at;
vector[n_shared] shared_score;
matrix[n_shared, n_shared] shared_information;
