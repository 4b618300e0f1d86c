// Power cuts in `fsck --repair`, and in undoing it.
#include "tools/crashtest/model/tree_promise.h"
#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"
#include "ulibfs/check/repair/repair.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"

namespace mssdfs::crashtest {
namespace {

// Chooses stores that damage the fixture. They are made together, once all have been chosen.
class FaultInjector {
 public:
  explicit FaultInjector(Boot& boot) : boot_(boot), device_(boot.testbed().NewDevice()) {
    Require(device_.memory->Open(), "opening the page table");
  }

  template <typename T>
  T& At(VirtualAddress address) const {
    return *Require(device_.memory->Locate<T>(address), "finding metadata");
  }
  uint64_t* ZoneWord(uint64_t offset) const {
    return reinterpret_cast<uint64_t*>(&boot_.testbed().image().memory()[offset]);
  }
  // The entry of the page table at this level on the way to an address.
  uint64_t* Entry(VirtualAddress address, int level) const {
    uint64_t table = PPT_ROOT_PAGE * kPageBytes;
    for (int at = PPT_TOP_LEVEL;; at--) {
      uint64_t* entry = ZoneWord(table) + ppt_index(Raw(address) / kPageBytes, at);
      if (at == level || *entry % kPageBytes != PPT_ENTRY_PRESENT) return entry;
      table = AlignDown(*entry, kPageBytes);
    }
  }
  // Any of the fixture's first inodes that is of this type and has memory.
  Inode& Any(mode_t type) const {
    constexpr uint32_t kFixtureInodes = 7;
    std::vector<Inode*> found;
    for (uint32_t number = 1; number <= kFixtureInodes; number++) {
      auto& inode = At<Inode>(InodeAddress(InodeNumber{number}));
      if ((inode.cold.mode & S_IFMT) == type && inode.hot.memory_pages != 0)
        found.push_back(&inode);
    }
    return *found[prng().Below(found.size())];
  }
  VirtualAddress AnyPartition() const {
    return Any(prng().Pick<mode_t>({S_IFREG, S_IFDIR})).hot.partition.start();
  }
  Prng& prng() const { return boot_.prng(); }

  void Put(void* word, uint64_t value) {
    stores_.emplace_back(static_cast<uint64_t*>(word), value);
  }
  // The whole page that holds a word.
  void Fill(uint64_t* word, uint64_t value) {
    const uint64_t page = AlignDown((word - ZoneWord(0)) * kWordBytes, kPageBytes);
    for (uint64_t i = 0; i < kPageWords; i++) Put(ZoneWord(page) + i, value);
  }

  void Inject() {
    Persistence& persistence = device_.memory->persistence();
    // Or else replaying the page table's last record might heal them.
    Put(ZoneWord(PPT_LOG_PAGE * kPageBytes), 0);
    for (const auto& [word, value] : stores_) {
      persistence.Copy(word, &value, sizeof(value), Site::kDataFlush);
    }
    persistence.Fence(Site::kDataFence);
  }

 private:
  Boot& boot_;
  Device device_;
  std::vector<std::pair<uint64_t*, uint64_t>> stores_;
};

struct CorruptionKind {
  const char* what;
  void (*choose)(FaultInjector&);
};

constexpr uint64_t kJunkWord = 0x0123456789abcdef;

constexpr std::array<CorruptionKind, 14> kCorruptionKinds{{
    {"a byte of a page table entry",
     [](FaultInjector& f) {
       const VirtualAddress address =
           f.prng().Pick({kSuperblockAddress, kInodeTableAddress, f.AnyPartition()});
       uint64_t* entry = f.Entry(address, static_cast<int>(f.prng().Below(PPT_TOP_LEVEL + 1)));
       f.Put(entry, *entry ^ (1 + f.prng().Below(UINT8_MAX)) << 8 * f.prng().Below(4));
     }},
    {"a name",
     [](FaultInjector& f) {
       auto& entry = f.At<DirectoryLine>(f.Any(S_IFDIR).hot.partition.start() + kLineBytes);
       f.Put(entry.name.data(), kJunkWord);
     }},
    {"a page table entry that names another's page",
     [](FaultInjector& f) { f.Put(f.Entry(f.AnyPartition(), 0), *f.Entry(f.AnyPartition(), 0)); }},
    {"a whole table",
     [](FaultInjector& f) {
       const int level = static_cast<int>(f.prng().Below(PPT_TOP_LEVEL));
       f.Fill(f.Entry(f.AnyPartition(), level), f.prng().Pick({uint64_t{0}, UINT64_MAX}));
     }},
    {"the page table's header",
     [](FaultInjector& f) { f.Put(f.ZoneWord(f.prng().Below(8) * kWordBytes), kJunkWord); }},
    {"the page table's task",
     [](FaultInjector& f) {
       auto& task = *reinterpret_cast<ppt_task*>(f.ZoneWord(offsetof(struct ppt_header, task)));
       f.Put(&task.kind, f.prng().Pick<uint64_t>({PPT_TASK_RELEASE, kJunkWord}));
       f.Put(&task.a, Raw(f.AnyPartition()) / kPageBytes);
       f.Put(&task.pages, 8);
     }},
    {"the allocation bitmap",
     [](FaultInjector& f) { f.Put(f.ZoneWord(PPT_BITMAP_PAGE * kPageBytes), f.prng().Next()); }},
    {"the superblock",
     [](FaultInjector& f) { f.Put(&f.At<Superblock>(kSuperblockAddress).created, 1); }},
    {"the journal's claims",
     [](FaultInjector& f) {
       f.Put(&f.At<uint64_t>(kClaimsAddress), f.prng().Pick<uint64_t>({1, 0}));
       f.Put(&f.At<uint64_t>(kClaimsAddress + kLineBytes),
             PackRange({f.AnyPartition(), kPageBytes}));
     }},
    {"an inode",
     [](FaultInjector& f) {
       Inode& inode = f.Any(f.prng().Pick<mode_t>({S_IFREG, S_IFDIR}));
       for (size_t i = 0; i < sizeof(inode) / kWordBytes; i++) {
         f.Put(reinterpret_cast<uint64_t*>(&inode) + i, 0);
       }
     }},
    {"an inode that names another's partition",
     [](FaultInjector& f) {
       f.Put(&f.Any(S_IFREG).hot.partition, f.Any(S_IFDIR).hot.partition.word);
     }},
    {"a file's size", [](FaultInjector& f) { f.Put(&f.Any(S_IFREG).hot.data_end, 1); }},
    {"the partition tree",
     [](FaultInjector& f) { f.Put(&f.At<uint64_t>(kPartitionRootAddress), kJunkWord); }},
    {"the inode bitmap",
     [](FaultInjector& f) { f.Put(&f.At<uint64_t>(kBitmapsAddress), kJunkWord); }},
}};

// As with --force. Returns what would undo it, if anything was wrong.
std::optional<UndoRecord> RepairRig(Boot& boot, Repair::Undoing undoing) {
  Device device = boot.testbed().NewDevice();
  const Repair repair = Require(Repair::Plan(device, undoing), "fsck");
  if (repair.outcome().problems.empty()) return std::nullopt;
  Require(repair.Apply(device), "the repair");
  return repair.undo();
}

// Repairing again ends with the files that a repair with no power cut leaves.
class RepairPromise final : public Promise {
 public:
  explicit RepairPromise(PromisePtr repaired) : repaired_(std::move(repaired)) {}

  void Check(Boot& boot) const override {
    boot.Record({"fsck --repair, again", shared_from_this(), nullptr},
                [&] { RepairRig(boot, Repair::Undoing::kNo); });
    repaired_->Check(boot);
  }

 private:
  PromisePtr repaired_;
};

// Each byte is as it was before the repair: at once if the undo returned, or after running it
// again.
class UndoPromise final : public Promise {
 public:
  UndoPromise(uint64_t hash, std::optional<UndoRecord> again)
      : hash_(hash), again_(std::move(again)) {}

  void Check(Boot& boot) const override {
    if (again_) {
      boot.Record({"fsck --undo, again", shared_from_this(), nullptr}, [&] {
        Device device = boot.testbed().NewDevice();
        Require(Undo(device, *again_), "the undo");
      });
    }
    if (boot.testbed().image().hash() != hash_) throw Violation("the undo left the volume changed");
  }

 private:
  uint64_t hash_;
  std::optional<UndoRecord> again_;
};

// The image stays as it is.
std::shared_ptr<const Tree> TreeAfterRepair(Boot& boot) {
  Testbed& testbed = boot.testbed();
  const Image::Mark mark = testbed.image().mark();
  Trace* const trace = testbed.RecordInto(nullptr);
  RepairRig(boot, Repair::Undoing::kNo);
  boot.Mount();
  auto tree = std::make_shared<const Tree>(Tree::Read(boot.volume()));
  boot.Abandon();
  testbed.RecordInto(trace);
  testbed.image().RollBack(mark);
  return tree;
}

}  // namespace

// Each kind of corruption comes alone in the first round, and with up to two others in later ones.
Sampling RunRepair(Boot& boot, uint64_t index) {
  const uint64_t round = index / kCorruptionKinds.size();
  StartFixture(boot, PlacementNumber(round));
  if (round % 3 == 2) {
    boot.Record({"the process dies", nullptr, nullptr}, [&] { boot.Abandon(); });
  } else {
    boot.Record({"unmount", nullptr, nullptr}, [&] { boot.Unmount(); });
  }
  std::vector<CorruptionKind> kinds{kCorruptionKinds[index % kCorruptionKinds.size()]};
  std::string what = std::string("damage ") + kinds[0].what;
  for (uint64_t more = round == 0 ? 0 : boot.prng().Below(3); more > 0; more--) {
    kinds.push_back(kCorruptionKinds[boot.prng().Below(kCorruptionKinds.size())]);
    what += std::string(", and ") + kinds.back().what;
  }
  boot.Record({what, nullptr, nullptr}, [&] {
    FaultInjector injector(boot);
    for (const CorruptionKind& kind : kinds) kind.choose(injector);
    injector.Inject();
  });

  // Together they may leave nothing by which fsck could know the volume.
  Device device = boot.testbed().NewDevice();
  if (kinds.size() > 1 && Repair::Plan(device, Repair::Undoing::kNo).code() == EINVAL) return {};

  const uint64_t damaged = boot.testbed().image().hash();
  const auto repaired = std::make_shared<TreePromise>(TreeAfterRepair(boot));
  std::optional<UndoRecord> undo;
  boot.Record({"fsck --repair", std::make_shared<RepairPromise>(repaired), repaired},
              [&] { undo = RepairRig(boot, Repair::Undoing::kPrepare); });
  // An undo is of the bytes that fsck's own back ends store, and the model's transactions differ.
  if (undo && std::string_view(device.back_end) != "sim") {
    boot.Record({"fsck --undo", std::make_shared<UndoPromise>(damaged, undo),
                 std::make_shared<UndoPromise>(damaged, std::nullopt)},
                [&] { Require(Undo(device, *undo), "the undo"); });
  }
  return {4};
}

}  // namespace mssdfs::crashtest
