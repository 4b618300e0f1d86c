#ifndef EMU_FIRMWARE_BYTE_INTERFACE_H_
#define EMU_FIRMWARE_BYTE_INTERFACE_H_

#include "emu/firmware/sim_device.h"
#include "ulibfs/base/mapping.h"

namespace mssdfs::firmware {

// What the stores that are flushed at this site are for.
Kind KindOf(Site site);

// The host's copy of the memory zone, which serves every load. A line reaches the device when it is
// flushed, if it has been stored to since it last did.
class ByteInterface final : public Recorder, public DeviceTransactions {
 public:
  // Reads what the device has of the zone.
  static Result<std::unique_ptr<ByteInterface>> Open(std::shared_ptr<Ssd> ssd);

  ByteInterface(std::shared_ptr<Ssd> ssd, Mapping zone, Mapping dirty)
      : ssd_(std::move(ssd)), zone_(std::move(zone)), dirty_(std::move(dirty)) {}

  std::span<std::byte> zone() const { return {zone_.data(), zone_.bytes()}; }

  void Stored(const std::byte* start, size_t bytes) override;
  void Flushed(const std::byte* start, size_t bytes, Site site) override;
  void Fenced(Site site) override;

  bool Begin(uint64_t lines) override;
  bool Commit(Site site) override;

 private:
  Interval LinesOf(const std::byte* start, size_t bytes) const;
  uint64_t& DirtyLinesOf(uint64_t page) const {
    return reinterpret_cast<uint64_t*>(dirty_.data())[page];
  }

  const std::shared_ptr<Ssd> ssd_;
  const Mapping zone_;
  // The device's mutex guards these.
  const Mapping dirty_;
  TxId transaction_ = TxId::kNone;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_BYTE_INTERFACE_H_
