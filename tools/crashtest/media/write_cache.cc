#include "tools/crashtest/media/write_cache.h"

#include <algorithm>

namespace mssdfs::crashtest {
namespace {

constexpr uint8_t kNoThread = 0;
constexpr uint8_t kAllThreads = UINT8_MAX;

}  // namespace

void WriteCache::Play(const Event& event) {
  switch (event.kind) {
    case Event::kStore:
      // A store that other threads can see is in a cache, so if those are saved any fence will do.
      at_risk_.push_back(
          {&event, domain_ == PersistenceDomain::kCpuCache ? kAllThreads : kNoThread});
      break;
    case Event::kSectorWrite:
      at_risk_.push_back({&event});
      break;
    case Event::kFlush:
      for (Store& store : at_risk_) {
        if (store.event->word < event.word || store.event->word >= event.end) continue;
        if (event.dropped) {
          store.overdue = true;
        } else {
          store.flushers |= 1U << event.thread;
        }
      }
      break;
    case Event::kFence:
    case Event::kDeviceFlush: {
      // A device's transaction comes after all that has reached the device.
      const uint8_t ordered = event.transactional ? kAllThreads : 1U << event.thread;
      size_t kept = 0;
      for (Store store : at_risk_) {
        const bool due = event.kind == Event::kFence ? (store.flushers & ordered) != 0
                                                     : store.event->kind == Event::kSectorWrite;
        if (due && !event.dropped) {
          Persist(*store.event, store.event->mask, drive_.get());
        } else {
          store.overdue |= due;
          at_risk_[kept++] = store;
        }
      }
      at_risk_.resize(kept);
      break;
    }
    case Event::kReturn:
    case Event::kRecord:
    case Event::kRecordApplied:
      break;
  }
  if (drive_ != nullptr) drive_->Play(event, trace_);
}

bool WriteCache::AnyOverdue() const {
  return std::any_of(at_risk_.begin(), at_risk_.end(),
                     [](const Store& store) { return store.overdue; });
}

std::unique_ptr<ModelledDrive> WriteCache::CutPower(const PersistedWords& persisted) {
  std::unique_ptr<ModelledDrive> drive = CopyOf(drive_.get());
  for (size_t i = 0; i < at_risk_.size(); i++)
    Persist(*at_risk_[i].event, persisted[i], drive.get());
  if (drive != nullptr) drive->CutPower();
  return drive;
}

void WriteCache::Persist(const Event& store, uint8_t mask, ModelledDrive* drive) {
  if (mask == 0) return;
  const bool sector = store.kind == Event::kSectorWrite;
  for (uint32_t i = 0; i < (sector ? kSectorWords : kLineWords); i++) {
    if (sector || (mask >> i & 1) != 0) {
      image_.Put(store.word + i, trace_.contents[store.content + i]);
    }
  }
  if (drive != nullptr) drive->Receive(store, trace_);
}

}  // namespace mssdfs::crashtest
