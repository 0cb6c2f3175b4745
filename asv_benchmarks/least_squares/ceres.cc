// Solves the BAL problem on standard input with Ceres's dense Schur solver and default options.
// Prints the CPU seconds and the cost after each accepted step, and exits with 1 unless it converged.
//
//   apt-get install libceres-dev
//   g++ -O3 -DNDEBUG -I/usr/include/eigen3 ceres.cc -o ceres -lceres -lglog

#include <ceres/ceres.h>
#include <ceres/rotation.h>

#include <array>
#include <cstdio>
#include <ctime>
#include <iostream>
#include <vector>

struct Observation {
  std::size_t camera, point;
  double pixel[2];

  template <typename T>
  bool operator()(const T* parameters, const T* position, T* residuals) const {
    const T *shift = parameters + 3, &focal = parameters[6], &k1 = parameters[7], &k2 = parameters[8];
    T rotated[3];
    ceres::AngleAxisRotatePoint(parameters, position, rotated);
    const T depth = -rotated[2] - shift[2];
    const T q[2] = {(rotated[0] + shift[0]) / depth, (rotated[1] + shift[1]) / depth};
    const T s = q[0] * q[0] + q[1] * q[1];
    const T scale = focal * (1.0 + s * (k1 + k2 * s));
    for (int i : {0, 1}) residuals[i] = scale * q[i] - pixel[i];
    return true;
  }
};

// Ceres's own log has wall-clock times, whereas the other solvers are timed in CPU seconds.
struct Log : ceres::IterationCallback {
  const std::clock_t start = std::clock();

  void print(double cost) const {
    std::printf("%.6f %.17g\n", double(std::clock() - start) / CLOCKS_PER_SEC, cost);
  }

  ceres::CallbackReturnType operator()(const ceres::IterationSummary& step) override {
    if (step.step_is_successful) print(step.cost);
    return ceres::SOLVER_CONTINUE;
  }
};

int main() {
  std::size_t camera_count = 0, point_count = 0, observation_count = 0;
  std::cin >> camera_count >> point_count >> observation_count;
  std::vector<Observation> observations(observation_count);
  std::vector<std::array<double, 9>> cameras(camera_count);
  std::vector<std::array<double, 3>> points(point_count);
  for (auto& o : observations) std::cin >> o.camera >> o.point >> o.pixel[0] >> o.pixel[1];
  for (auto& camera : cameras)
    for (double& value : camera) std::cin >> value;
  for (auto& point : points)
    for (double& value : point) std::cin >> value;
  if (!std::cin) {
    std::cerr << "Standard input is not a BAL file.\n";
    return 2;
  }

  ceres::Problem problem;
  for (const auto& o : observations) {
    auto* cost = new ceres::AutoDiffCostFunction<Observation, 2, 9, 3>(new Observation(o));
    problem.AddResidualBlock(cost, nullptr, cameras.at(o.camera).data(), points.at(o.point).data());
  }

  Log log;
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::DENSE_SCHUR;
  options.callbacks.push_back(&log);
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  log.print(summary.final_cost);
  return summary.termination_type == ceres::CONVERGENCE ? 0 : 1;
}
