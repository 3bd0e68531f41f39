// A random walk and an AR(2) cycle, seen through three series. x drifts too, and nothing reveals it.
var y level cycle p q x; varexo e u v w; parameters a b g mu;
a = 0.9; b = -0.3; g = 0.02; mu = 0;
@#ifndef root
  @#define root = 1
@#endif
model(linear);
  level = @{root}*level(-1) + e;
  cycle = a*cycle(-1) + b*cycle(-2) + u;
  y = mu + level + cycle;
  p = 0.5*p(+1) + 0.2*cycle + v;
  q = 2*level + p(-1);
  x = @{root}*x(-1) + w;
end;
shocks; var e; stderr 0.4; var u; stderr 0.7; var v; stderr 0.3; var w; stderr 1; var q; stderr 0.5; end;
varobs y p q;
estimated_params; a, 0.9; end;
