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
class Wounds {
 public:
  explicit Wounds(Boot& boot) : boot_(boot), device_(boot.rig().NewDevice()) {
    Require(device_.memory->Open(), "opening the page table");
  }

  template <typename T>
  T& At(VirtualAddress address) const {
    return *Require(device_.memory->Locate<T>(address), "finding metadata");
  }
  uint64_t* ZoneWord(uint64_t offset) const {
    return reinterpret_cast<uint64_t*>(&boot_.rig().image().memory()[offset]);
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
    return *found[dice().Below(found.size())];
  }
  VirtualAddress AnyPartition() const {
    return Any(dice().Pick<mode_t>({S_IFREG, S_IFDIR})).hot.partition.start();
  }
  Dice& dice() const { return boot_.dice(); }

  void Put(void* word, uint64_t value) {
    stores_.emplace_back(static_cast<uint64_t*>(word), value);
  }
  // The whole page that holds a word.
  void Fill(uint64_t* word, uint64_t value) {
    const uint64_t page = AlignDown((word - ZoneWord(0)) * kWordBytes, kPageBytes);
    for (uint64_t i = 0; i < kPageWords; i++) Put(ZoneWord(page) + i, value);
  }

  void Inflict() {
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

struct WoundKind {
  const char* what;
  void (*choose)(Wounds&);
};

constexpr uint64_t kJunkWord = 0x0123456789abcdef;

constexpr std::array<WoundKind, 14> kWoundKinds{{
    {"a byte of a page table entry",
     [](Wounds& w) {
       const VirtualAddress address =
           w.dice().Pick({kSuperblockAddress, kInodeTableAddress, w.AnyPartition()});
       uint64_t* entry = w.Entry(address, static_cast<int>(w.dice().Below(PPT_TOP_LEVEL + 1)));
       w.Put(entry, *entry ^ (1 + w.dice().Below(UINT8_MAX)) << 8 * w.dice().Below(4));
     }},
    {"a name",
     [](Wounds& w) {
       auto& entry = w.At<DirectoryLine>(w.Any(S_IFDIR).hot.partition.start() + kLineBytes);
       w.Put(entry.name.data(), kJunkWord);
     }},
    {"a page table entry that names another's page",
     [](Wounds& w) { w.Put(w.Entry(w.AnyPartition(), 0), *w.Entry(w.AnyPartition(), 0)); }},
    {"a whole table",
     [](Wounds& w) {
       const int level = static_cast<int>(w.dice().Below(PPT_TOP_LEVEL));
       w.Fill(w.Entry(w.AnyPartition(), level), w.dice().Pick({uint64_t{0}, UINT64_MAX}));
     }},
    {"the page table's header",
     [](Wounds& w) { w.Put(w.ZoneWord(w.dice().Below(8) * kWordBytes), kJunkWord); }},
    {"the page table's task",
     [](Wounds& w) {
       auto& task = *reinterpret_cast<ppt_task*>(w.ZoneWord(offsetof(struct ppt_header, task)));
       w.Put(&task.kind, w.dice().Pick<uint64_t>({PPT_TASK_RELEASE, kJunkWord}));
       w.Put(&task.a, Raw(w.AnyPartition()) / kPageBytes);
       w.Put(&task.pages, 8);
     }},
    {"the allocation bitmap",
     [](Wounds& w) { w.Put(w.ZoneWord(PPT_BITMAP_PAGE * kPageBytes), w.dice().Next()); }},
    {"the superblock", [](Wounds& w) { w.Put(&w.At<Superblock>(kSuperblockAddress).created, 1); }},
    {"the journal's claims",
     [](Wounds& w) {
       w.Put(&w.At<uint64_t>(kClaimsAddress), w.dice().Pick<uint64_t>({1, 0}));
       w.Put(&w.At<uint64_t>(kClaimsAddress + kLineBytes),
             PackRange({w.AnyPartition(), kPageBytes}));
     }},
    {"an inode",
     [](Wounds& w) {
       Inode& inode = w.Any(w.dice().Pick<mode_t>({S_IFREG, S_IFDIR}));
       for (size_t i = 0; i < sizeof(inode) / kWordBytes; i++) {
         w.Put(reinterpret_cast<uint64_t*>(&inode) + i, 0);
       }
     }},
    {"an inode that names another's partition",
     [](Wounds& w) { w.Put(&w.Any(S_IFREG).hot.partition, w.Any(S_IFDIR).hot.partition.word); }},
    {"a file's size", [](Wounds& w) { w.Put(&w.Any(S_IFREG).hot.data_end, 1); }},
    {"the partition tree",
     [](Wounds& w) { w.Put(&w.At<uint64_t>(kPartitionRootAddress), kJunkWord); }},
    {"the inode bitmap", [](Wounds& w) { w.Put(&w.At<uint64_t>(kBitmapsAddress), kJunkWord); }},
}};

// As with --force. Returns what would undo it, if anything was wrong.
std::optional<UndoRecord> RepairRig(Boot& boot, Repair::Undoing undoing) {
  Device device = boot.rig().NewDevice();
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
        Device device = boot.rig().NewDevice();
        Require(Undo(device, *again_), "the undo");
      });
    }
    if (boot.rig().image().hash() != hash_) throw Violation("the undo left the volume changed");
  }

 private:
  uint64_t hash_;
  std::optional<UndoRecord> again_;
};

// The image stays as it is.
std::shared_ptr<const Tree> TreeAfterRepair(Boot& boot) {
  Rig& rig = boot.rig();
  const Image::Mark mark = rig.image().mark();
  Trace* const trace = rig.RecordInto(nullptr);
  RepairRig(boot, Repair::Undoing::kNo);
  boot.Mount();
  auto tree = std::make_shared<const Tree>(Tree::Read(boot.volume()));
  boot.Abandon();
  rig.RecordInto(trace);
  rig.image().RollBack(mark);
  return tree;
}

}  // namespace

// Each kind of wound comes alone in the first round, and with up to two others in later ones.
Sampling RunRepair(Boot& boot, uint64_t index) {
  const uint64_t round = index / kWoundKinds.size();
  StartFixture(boot, PlacementNumber(round));
  if (round % 3 == 2) {
    boot.Record({"the process dies", nullptr, nullptr}, [&] { boot.Abandon(); });
  } else {
    boot.Record({"unmount", nullptr, nullptr}, [&] { boot.Unmount(); });
  }
  std::vector<WoundKind> kinds{kWoundKinds[index % kWoundKinds.size()]};
  std::string what = std::string("damage ") + kinds[0].what;
  for (uint64_t more = round == 0 ? 0 : boot.dice().Below(3); more > 0; more--) {
    kinds.push_back(kWoundKinds[boot.dice().Below(kWoundKinds.size())]);
    what += std::string(", and ") + kinds.back().what;
  }
  boot.Record({what, nullptr, nullptr}, [&] {
    Wounds wounds(boot);
    for (const WoundKind& kind : kinds) kind.choose(wounds);
    wounds.Inflict();
  });

  // Together they may leave nothing by which fsck could know the volume.
  Device device = boot.rig().NewDevice();
  if (kinds.size() > 1 && Repair::Plan(device, Repair::Undoing::kNo).code() == EINVAL) return {};

  const uint64_t damaged = boot.rig().image().hash();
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
