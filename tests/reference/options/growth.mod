// Growth with full depreciation, in levels.
var c k z; varexo e; parameters alpha beta rho;
alpha = 0.33; beta = 0.98; rho = 0.8;
model;
  1/c = beta*alpha*z(+1)*k^(alpha - 1)/c(+1);
  c + k = z*k(-1)^alpha;
  log(z) = rho*log(z(-1)) + e;
end;
initval; c = 0.4; k = 0.2; z = 1; end;
shocks; var e; stderr 0.05; end;
varobs c;
estimated_params; rho, 0.8; end;
