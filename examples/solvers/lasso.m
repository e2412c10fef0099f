% The weighted Lasso by FISTA:  minimize 1/2 ||y - Ax||^2 + lam * sum(weights .* abs(x)).
%
%     cvxreweight audit run --kinds lasso -- octave --norc --quiet lasso.m {}

folder = argv(){end};
p = load(fullfile(folder, 'problem.mat'));
A = p.A; y = p.y;

L = norm(A)^2;                              % the step size is 1/L
threshold = p.lam * p.weights / L;          % a weight of Inf keeps its entry at zero
x = zeros(columns(A), 1); z = x; t = 1;
for iteration = 1:50000
  v = z + A' * (y - A * z) / L;
  next = sign(v) .* max(abs(v) - threshold, 0);
  step = next - z;
  if step' * (next - x) < 0, t = 1; end     % drop the momentum when it points uphill
  t_next = (1 + sqrt(1 + 4 * t^2)) / 2;
  z = next + (t - 1) / t_next * (next - x);
  x = next; t = t_next;
  if norm(step) <= 1e-12 * norm(x), break; end  % relative, so that units do not matter
end

save('-v7', fullfile(folder, 'x.mat'), 'x');
