#ifndef MSSDFS_TOOLS_CRASHTEST_MEDIA_WRITE_CACHE_H_
#define MSSDFS_TOOLS_CRASHTEST_MEDIA_WRITE_CACHE_H_

#include <cstdint>
#include <span>
#include <vector>

#include "tools/crashtest/media/image.h"
#include "tools/crashtest/media/modelled_drive.h"
#include "tools/crashtest/media/trace.h"
#include "ulibfs/device/persistence_domain.h"

namespace mssdfs::crashtest {

// For each store at risk, the mask of its words that outlive a power cut.
using PersistedWords = std::vector<uint8_t>;

// The fault model. It plays a trace so that the image holds what is durable, and keeps the rest.
class WriteCache {
 public:
  struct Store {
    const Event* event;
    uint8_t flushers = 0;  // a bit for each thread, since a fence orders only its own flushes
    bool overdue = false;  // a dropped flush or fence was meant for it
  };

  // `drive` is null, or holds what the image holds. A copy of it is given all that is played.
  WriteCache(Image& image, const Trace& trace, const ModelledDrive* drive = nullptr,
             PersistenceDomain domain = PersistenceDomain::kMemoryController)
      : image_(image), trace_(trace), drive_(CopyOf(drive)), domain_(domain) {}

  // `event` lies in the trace.
  void Play(const Event& event);

  // Oldest first. A word that was stored twice is here twice, so either value may be left.
  std::span<const Store> at_risk() const { return at_risk_; }
  bool AnyOverdue() const;

  // Adds what survives to the image, which the caller rolls back. Returns the recovered drive.
  std::unique_ptr<ModelledDrive> CutPower(const PersistedWords& persisted);

 private:
  static std::unique_ptr<ModelledDrive> CopyOf(const ModelledDrive* drive) {
    return drive == nullptr ? nullptr : std::make_unique<ModelledDrive>(*drive);
  }
  void Persist(const Event& store, uint8_t mask, ModelledDrive* drive);

  Image& image_;
  const Trace& trace_;
  const std::unique_ptr<ModelledDrive> drive_;
  const PersistenceDomain domain_;
  std::vector<Store> at_risk_;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MEDIA_WRITE_CACHE_H_
