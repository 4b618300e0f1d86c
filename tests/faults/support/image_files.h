#ifndef TESTS_FAULTS_SUPPORT_IMAGE_FILES_H_
#define TESTS_FAULTS_SUPPORT_IMAGE_FILES_H_

#include <gtest/gtest.h>

#include <ostream>
#include <string>

#include "tests/faults/support/mounted.h"
#include "tests/support/scratch.h"

namespace mssdfs {

struct Shape {
  const char* name;
  uint32_t mode;
  uint32_t split;
  bool has_features = true;  // or else it is of format 1
  bool paged = false;        // the test keeps evicting all metadata
};
inline void PrintTo(const Shape& shape, std::ostream* out) { *out << shape.name; }

inline constexpr Shape kSyncAdaptive{"SyncAdaptive", ULIBFS_MODE_SYNC, ULIBFS_SPLIT_ADAPTIVE};
inline constexpr Shape kStrictAdaptive{"StrictAdaptive", ULIBFS_MODE_STRICT, ULIBFS_SPLIT_ADAPTIVE};
inline constexpr Shape kSyncSplit{"SyncSplit", ULIBFS_MODE_SYNC, 4 * kKiB};
inline constexpr Shape kStrictSplit{"StrictSplit", ULIBFS_MODE_STRICT, 64 * kKiB};
inline constexpr Shape kStrictFormat1{"StrictFormat1", ULIBFS_MODE_STRICT, 64 * kKiB, false};
inline constexpr Shape kStrictPaged{"StrictPaged", ULIBFS_MODE_STRICT, 64 * kKiB, true, true};

// A formatted volume whose zones are files in memory.
class ImageFiles {
 public:
  explicit ImageFiles(const Shape& shape);

  std::string path() const { return directory_.path() + "/volume"; }
  const std::string& block_path() const { return block_.path(); }
  // As a mount opens it, but with every store told to `recorder`, if there is one.
  Device Open(Recorder* recorder = nullptr) const;
  // Checks a copy, so the volume may be mounted as long as no call is running.
  testing::AssertionResult PassesFsck() const;
  // Whether nothing has leaked since `space` was measured.
  testing::AssertionResult HasSpace(const Mounted& volume, const Space& space) const;

 private:
  const bool paged_;
  ScratchDirectory directory_;
  MemoryFile memory_;
  MemoryFile block_;
  Mapping zone_;
};

// Names the first path that differs, instead of printing both trees.
testing::AssertionResult SameTree(const Tree& found, const Tree& expected);

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_IMAGE_FILES_H_
