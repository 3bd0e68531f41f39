
var y p; varexo e; parameters mu idle phi;
mu = 0; idle = 0; phi = 2;
model; y = mu + e + 0*idle; phi*p = p(+1) + e; end;
varobs y;
shocks; var e; stderr 0.6; var y; stderr 0.8; end;
estimated_params; idle, uniform_pdf, , , -1, 1; mu, normal_pdf, 0, 2; end;
