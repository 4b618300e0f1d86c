// The kernel's side runs ahead in a confined child and sends its outcomes. Each side has a
// generator of its own, and the two make the same calls for as long as the outcomes agree.
#include "tests/support/compare/comparison.h"

#include <sched.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cstdlib>
#include <deque>
#include <iostream>

#include "tests/support/acls.h"
#include "tests/support/child.h"
#include "tests/support/compare/executor.h"
#include "tests/support/skips.h"

namespace mssdfs {
inline namespace test {
namespace {

constexpr size_t kCallsShown = 12;

// Runs the sequence until it ends or `accept` returns false.
void Drive(Executor& executor, const ComparisonOptions& options, bool xattrs, bool on_volume,
           const std::function<bool(const Call&, const Outcome&)>& accept) {
  Generator generator(Random(options.stream), options.workload, options.several_users, xattrs);
  for (int i = 0;; ++i) {
    if (i == options.calls) generator.Finish();
    const Call call = generator.Next();
    if (on_volume && options.before_call) options.before_call(call);
    const Outcome outcome = executor.Run(call);
    if (!accept(call, outcome) || generator.finished()) return;
    generator.Learn(call, outcome);
  }
}

void RunKernelSide(const std::string& directory, const ComparisonOptions& options, bool xattrs,
                   Channel& outcomes) {
  Executor executor = Executor::ConfinedTo(directory);
  Drive(executor, options, xattrs, /*on_volume=*/false, [&](const Call&, const Outcome& outcome) {
    return outcomes.Send(std::to_string(outcome.result) + ' ' + outcome.detail);
  });
  // After a difference too, since the parent may be unable to enter what the calls made.
  if (options.several_users) executor.Run({.op = Op::kBecome});
  executor.Run({.op = Op::kRemoveAll});
}

// A rename may have two faults: a slash after a file's name, and one end within the other.
// Linux 6.1 and mssdfs report the first, and recent kernels the second.
bool NameDifferentFaults(const Call& call, const Outcome& ours, const Outcome& kernels) {
  return (call.op == Op::kRename || call.op == Op::kRenameat || call.op == Op::kRenameat2) &&
         (call.path.ends_with('/') || call.other_path.ends_with('/')) && ours.result == -ENOTDIR &&
         (kernels.result == -EINVAL || kernels.result == -ENOTEMPTY);
}

std::string LineAround(const std::string& text, size_t offset) {
  const size_t start = offset == 0 ? 0 : text.rfind('\n', offset - 1) + 1;
  return text.substr(start, std::min<size_t>(text.find('\n', start) - start, 1000));
}

std::string Explain(const Call& call, const Outcome& ours, const Outcome& kernels) {
  if (ours.result != kernels.result) {
    return "the volume gave " + ours.ToString() + (ours.result < 0 ? " (" : " (last error: ") +
           ulibfs_last_error() + ") and the kernel " + kernels.ToString();
  }
  if (call.op >= Op::kRead && call.op <= Op::kPreadView) {
    return SameBytes(ours.detail, kernels.detail).message();
  }
  const auto at = std::mismatch(ours.detail.begin(), ours.detail.end(), kernels.detail.begin(),
                                kernels.detail.end());
  const size_t offset = at.first - ours.detail.begin();
  return "volume: " + LineAround(ours.detail, offset) +
         "\nkernel: " + LineAround(kernels.detail, offset);
}

}  // namespace

bool CanCompareWithKernel() {
  Child probe([] {
    if ((geteuid() != 0 && unshare(CLONE_NEWUSER) != 0) || chroot("/") != 0) _exit(1);
  });
  return probe.Wait() == 0;
}

ComparisonReport CompareWithKernel(Mount& volume, const ComparisonOptions& options) {
  const bool trace = std::getenv("MSSDFS_TRACE") != nullptr;
  // The outer directory keeps other users away from the setuid files in the inner.
  const ScratchDirectory scratch;
  std::string root = options.kernel_directory.empty() ? scratch.path() : options.kernel_directory;
  root += "/root";
  EXPECT_EQ(mkdir(root.c_str(), 0700), 0);
  // tmpfs has none before Linux 6.6.
  const auto has = [&](const char* name) {
    return getxattr(root.c_str(), name, nullptr, 0) >= 0 || errno != EOPNOTSUPP;
  };
  const bool xattrs = has("user.a") && has(kAccessAcl);
  if (!xattrs) ReportSkip("extended attributes and ACLs, since the kernel's file system lacks one");
  Channel outcomes;
  // Unmounted meanwhile, or the child would inherit the mount and hold it through every remount.
  volume.Unmount();
  Child kernel_side([&] { RunKernelSide(root, options, xattrs, outcomes); });
  volume.Remount();

  ComparisonReport report;
  report.with_xattrs = xattrs;
  std::deque<std::string> recent;
  int number = 0;
  const auto compare = [&](const Call& call, const Outcome& ours) {
    recent.push_back(std::to_string(number++) + ": " + call.ToString() + " = " + ours.ToString());
    if (trace) std::cout << recent.back() << std::endl;
    if (recent.size() > kCallsShown) recent.pop_front();
    const std::string message = outcomes.Receive().value_or(std::to_string(-EPIPE) + " ");
    const Outcome kernels = {std::stoll(message), message.substr(message.find(' ') + 1)};
    if (ours != kernels && !NameDifferentFaults(call, ours, kernels)) {
      for (const std::string& line : recent) report.difference += line + '\n';
      report.difference += Explain(call, ours, kernels);
      return false;
    }
    if (ours.result >= 0) ++report.successes[static_cast<int>(call.op)];
    if (ours.result < 0) report.errors.insert(-ours.result);
    return true;
  };
  {
    Executor executor(volume);
    Drive(executor, options, xattrs, /*on_volume=*/true, compare);
  }
  outcomes.Close();
  EXPECT_EQ(kernel_side.Wait(), 0);
  rmdir(root.c_str());
  return report;
}

}  // namespace test
}  // namespace mssdfs
