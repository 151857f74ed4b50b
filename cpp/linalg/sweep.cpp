#include "linalg/sweep.hpp"

namespace rqnbm {

void sum_tasks(size_t tasks, size_t sum_count, double* sums, SumTask task, const void* context) {
  const size_t stride = sum_count + 8;  // a cache line apart
  // On the stack, because a task may start a sum of its own.
  std::array<double, 2048> few;
  std::vector<double> many(tasks * stride > few.size() ? tasks * stride : 0);
  double* const partial = many.empty() ? few.data() : many.data();
  parallel_for(tasks, [&](size_t index) {
    std::fill_n(partial + index * stride, sum_count, 0.0);
    task(context, index, partial + index * stride);
  });
  for (size_t index = 0; index < tasks; ++index) {
    for (size_t i = 0; i < sum_count; ++i) sums[i] += partial[index * stride + i];
  }
}

void sweep_blocks(size_t size, size_t sum_count, double* sums, BlockTask task,
                  const void* context) {
  constexpr size_t worth_threads = 8000;
  const size_t blocks = (size + kSweepBlock - 1) / kSweepBlock;
  const size_t tasks = size < worth_threads ? 1 : std::clamp<size_t>(blocks / 16 * 2, 2, 32);
  parallel_sum(tasks, sum_count, sums, [&](size_t index, double* partial) {
    for (size_t i = blocks * index / tasks; i < blocks * (index + 1) / tasks; ++i) {
      task(context, Block{i * kSweepBlock, std::min(kSweepBlock, size - i * kSweepBlock)}, partial);
    }
  });
}

void dots(size_t size, const double* const* rows, size_t count, const double* vector, double* out) {
  sweep(size, count, out,
        [&](Block block, double* sums) { block.add_dots(rows, count, vector, sums); });
}

void combine_long(size_t size, std::initializer_list<Term> terms, double* out) {
  sweep<0>(size, [&](Block block, double*) { block.combine(terms, out); });
}

void add_rows(size_t size, const double* const* rows, const double* weights, size_t count,
              double* out) {
  sweep<0>(size, [&](Block block, double*) { block.add_rows(rows, weights, count, out); });
}

void copy_long(size_t size, const double* source, double* out) {
  sweep<0>(size, [&](Block block, double*) {
    std::copy_n(source + block.begin, block.size, out + block.begin);
  });
}

}  // namespace rqnbm
