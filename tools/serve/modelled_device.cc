#include "tools/serve/modelled_device.h"

#include <sys/mman.h>

#include "emu/firmware/block_interface.h"
#include "emu/firmware/byte_interface.h"
#include "ulibfs/device/memory/local_memory_zone.h"

namespace mssdfs::service {
namespace {

using firmware::Ssd;

class ModelledMemory final : public Recorder {
 public:
  ModelledMemory(std::shared_ptr<Ssd> ssd, Mapping image, Mapping dirty, Durability durability,
                 bool capacitor)
      : model_(std::move(ssd), std::move(image), std::move(dirty)),
        image_(durability, model_.zone(), nullptr),
        capacitor_(capacitor) {}

  std::span<std::byte> zone() const { return model_.zone(); }

  void Stored(const std::byte* start, size_t bytes) override { model_.Stored(start, bytes); }
  void Flushed(const std::byte* start, size_t bytes, Site site) override {
    image_.Flush(start, bytes, site);
    if (!capacitor_ || firmware::KindOf(site) != firmware::kJournal)
      model_.Flushed(start, bytes, site);
  }
  void Fenced(Site site) override {
    image_.Fence(site);
    // A recorder has no way to fail a call, and a write that is not durable must not be answered.
    MSSDFS_CHECK(image_.Health().ok());
    model_.Fenced(site);
  }

 private:
  firmware::ByteInterface model_;
  Persistence image_;
  const bool capacitor_;
};

class ModelledBlocks final : public BlockZone {
 public:
  ModelledBlocks(std::shared_ptr<Ssd> ssd, std::unique_ptr<BlockZone> image)
      : model_(std::move(ssd)), image_(std::move(image)), bytes_(image_->bytes()) {}

  // The model keeps the size that it began with.
  uint64_t bytes() const override { return bytes_; }
  // The image has the last word, since the model lacks what was written before it began.
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(model_.Read(requests, [] {}));
    return image_->Read(requests, meanwhile);
  }
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(image_->Write(requests, meanwhile));
    return model_.Write(requests, [] {});
  }
  Status Flush(Site site) override {
    TRY(model_.Flush(site));
    return image_->Flush(site);
  }
  Status Discard(FlashExtent extent) override {
    TRY(model_.Discard(extent));
    return image_->gains_from_discard() ? image_->Discard(extent) : Status();
  }
  bool gains_from_discard() const override { return true; }

 private:
  firmware::BlockInterface model_;
  const std::unique_ptr<BlockZone> image_;
  const uint64_t bytes_;
};

Result<firmware::Profile> ProfileFor(uint64_t memory_bytes, uint64_t block_bytes) {
  firmware::Profile profile;
  profile.memory_zone = memory_bytes;
  profile.capacity = memory_bytes + AlignDown(block_bytes, kPageBytes);
  const uint64_t most_dram = AlignDown(profile.capacity / 8, kPageBytes);
  profile.log = std::min(profile.log, most_dram);
  profile.record_area = std::min(profile.record_area, most_dram);
  TRY(profile.Check());
  return profile;
}

}  // namespace

Result<std::shared_ptr<Ssd>> AttachModel(Device& device, bool capacitor) {
  if (device.memory_file.kind() != ZoneFile::Kind::kImage) {
    return Error{EINVAL, "--device sim needs a volume whose memory zone is an image file"};
  }
  const uint64_t bytes = device.memory->media().size();
  const Durability durability = device.memory->persistence().durability();
  const int sharing =
      durability == Durability::kCacheline ? MAP_SHARED_VALIDATE | MAP_SYNC : MAP_SHARED;
  auto ssd = std::make_shared<Ssd>(TRY(ProfileFor(bytes, device.block->bytes())));
  auto memory = std::make_unique<ModelledMemory>(
      ssd,
      TRY(Mapping::OfFile(device.memory_file.fd(), kMemoryImageOffset, bytes,
                          PROT_READ | PROT_WRITE, sharing)),
      TRY(Mapping::OfZeros(bytes / kPageBytes * sizeof(uint64_t))), durability, capacitor);
  device.back_end = "sim";
  device.memory = std::make_unique<LocalMemoryZone>(memory->zone(), durability, memory.get());
  device.recorder = std::move(memory);
  device.block = std::make_unique<ModelledBlocks>(ssd, std::move(device.block));
  return ssd;
}

}  // namespace mssdfs::service
