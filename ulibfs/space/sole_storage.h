#ifndef ULIBFS_SPACE_SOLE_STORAGE_H_
#define ULIBFS_SPACE_SOLE_STORAGE_H_

#include <new>

#include "ulibfs/base/mapping.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// The Storage of a device that nobody else is using.
class SoleStorage {
 public:
  SoleStorage(Device& device, const Superblock& superblock,
              Seals::Checking checking = Seals::Checking::kOff)
      : zeros_(SharedZeros()),
        storage_(device, superblock, *reinterpret_cast<Storage::Shared*>(zeros_.data()), checking) {
    // If their table is damaged, Recover says so, and fsck makes it anew.
    Ignore(storage_.UseSeals());
  }
  SoleStorage(const SoleStorage&) = delete;
  SoleStorage& operator=(const SoleStorage&) = delete;
  ~SoleStorage() { storage_.memory().Share(nullptr); }

  Storage& operator*() { return storage_; }
  Storage* operator->() { return &storage_; }

 private:
  // A mapping, since most of the locks are never touched.
  static Mapping SharedZeros() {
    Result<Mapping> zeros = Mapping::OfZeros(sizeof(Storage::Shared));
    if (!zeros.ok()) throw std::bad_alloc();
    reinterpret_cast<Storage::Shared*>(zeros->data())->Initialize();
    return zeros.Take();
  }

  const Mapping zeros_;
  Storage storage_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SOLE_STORAGE_H_
