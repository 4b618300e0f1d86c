#ifndef ULIBFS_DEVICE_NEIGHBOURS_H_
#define ULIBFS_DEVICE_NEIGHBOURS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/threads/fork_side.h"

namespace mssdfs {

// One mount of a volume. A child of fork() is a client of its own.
enum class ClientId : uint32_t {};
inline constexpr uint32_t kMaxClients = 512;
constexpr uint32_t Raw(ClientId client) { return static_cast<uint32_t>(client); }

// In shared memory. Each change is one store, under the lock of whatever has the set. Reading needs
// no lock.
class ClientSet {
 public:
  ClientSet() = default;
  ClientSet(const ClientSet& other) { *this = other; }
  ClientSet& operator=(const ClientSet& other) {  // NOLINT(cert-oop54-cpp)
    for (size_t word = 0; word < words_.size(); word++) Store(word, other.Load(word));
    return *this;
  }

  bool Has(ClientId client) const { return (Load(Raw(client) / 64) & BitOf(client)) != 0; }
  bool empty() const {
    uint64_t any = 0;
    for (size_t word = 0; word < words_.size(); word++) any |= Load(word);
    return any == 0;
  }
  void Add(ClientId client) { Store(Raw(client) / 64, Load(Raw(client) / 64) | BitOf(client)); }
  void Remove(ClientId client) { Store(Raw(client) / 64, Load(Raw(client) / 64) & ~BitOf(client)); }
  template <typename Visit>
  void ForEach(const Visit& visit) const {
    for (uint32_t word = 0; word < words_.size(); word++) {
      for (uint64_t bits = Load(word); bits != 0; bits &= bits - 1)
        visit(ClientId{word * 64 + __builtin_ctzl(bits)});
    }
  }

 private:
  uint64_t Load(size_t word) const { return __atomic_load_n(&words_[word], __ATOMIC_ACQUIRE); }
  void Store(size_t word, uint64_t bits) {
    __atomic_store_n(&words_[word], bits, __ATOMIC_RELEASE);
  }
  static uint64_t BitOf(ClientId client) { return uint64_t{1} << Raw(client) % 64; }

  std::array<uint64_t, kMaxClients / 64> words_{};
};

inline constexpr Error kOtherVersion{
    EBUSY, "the volume is mounted by another version of ulibfs: unmount it there first"};
inline constexpr Error kOtherNamespace{
    EBUSY,
    "the volume is mounted in another IPC namespace, whose shared memory this process cannot "
    "reach: share that namespace, or use `mssdfs serve`"};

// How the processes that use a volume find their shared memory, and learn of each other's death.
// It has no lock between threads: the caller serialises Join, Adopt and the two calls for fork.
class Neighbours {
 public:
  struct Segment {
    std::byte* data;
    uint64_t bytes;
    bool fresh;  // all zeros: nobody else has the volume mounted
  };

  virtual ~Neighbours() = default;

  // Attaches the segment, which has at least `bytes`. Whoever makes it adds `extra_bytes` if the
  // machine allows, and other mounts then wait until its FinishJoining, or this object's end.
  virtual Result<Segment> Join(uint64_t bytes, uint64_t extra_bytes) = 0;
  virtual Status FinishJoining() = 0;

  // Takes the identity for this process's lifetime, unless a live process has it.
  virtual bool Adopt(ClientId client) = 0;
  // `client` must be another one. It counts as alive until all of its block I/O has ended too.
  virtual bool Alive(ClientId client) = 0;

  // A mount departs as it ends. It counts as present from FinishJoining, or from its fork.
  virtual void Depart() {}
  virtual bool AllDeparted() { return true; }

  // From PrepareChild until the fork is over, Adopt acts for the child.
  virtual Status PrepareChild() = 0;
  virtual void FinishFork(ForkSide side) = 0;
};

// For a device that exists in one process alone.
class NoNeighbours final : public Neighbours {
 public:
  Result<Segment> Join(uint64_t bytes, uint64_t extra_bytes) override {
    segment_ = TRY(Mapping::OfZeros(bytes + extra_bytes));
    return Segment{segment_.data(), segment_.bytes(), true};
  }
  Status FinishJoining() override { return {}; }
  bool Adopt(ClientId /*client*/) override { return true; }
  bool Alive(ClientId /*client*/) override { return true; }
  Status PrepareChild() override { return Error{ENOTSUP, "this device does not survive fork"}; }
  void FinishFork(ForkSide /*side*/) override {}

 private:
  Mapping segment_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_NEIGHBOURS_H_
