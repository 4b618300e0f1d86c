#ifndef EMU_FIRMWARE_RECORD_UPDATER_H_
#define EMU_FIRMWARE_RECORD_UPDATER_H_

#include <deque>
#include <span>

#include "emu/firmware/dram.h"

namespace mssdfs::firmware {

// The record area, a circular queue of partial-update records, and the updater that applies them
// in order. The head passes a record only when all of it is done, so after a power cut the record
// at the head is applied again from its start.
class RecordUpdater {
 public:
  RecordUpdater(const Profile& profile, Media& media, Dram& dram)
      : profile_(profile), media_(media), dram_(dram) {}

  bool HasRoomFor(uint64_t bytes) const;
  void Append(std::span<const std::byte> record, Time at);
  // Applies the records that would have been begun by now.
  void CatchUp(Time now);
  // Returns when the head has reached `position`, or the tail.
  Time AwaitHead(uint64_t position, Time at);

 private:
  struct Arrival {
    uint64_t position;
    Time at;
  };

  void CopyFromHead(std::span<std::byte> to) const;
  Time NextStart() const;
  void ApplyNext();

  const Profile& profile_;
  Media& media_;
  Dram& dram_;
  std::deque<Arrival> arrivals_;  // of the waiting records that came since power-on
  Time free_at_ = 0;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_RECORD_UPDATER_H_
