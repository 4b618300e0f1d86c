#include "tools/serve/commands/decoder.h"

#include <climits>
#include <cstring>

namespace mssdfs::service {
namespace {

using remote::Command;
using Value = Result<int64_t>;

// The barrier keeps the compiler from reading the ring again in place of the copy.
void CopyOnce(void* to, const void* from, size_t bytes) {
  std::memcpy(to, from, bytes);
  asm volatile("" : : "r"(to) : "memory");
}

// Calls descriptor(Descriptor&) and id(FileId) for each way in which the request names a file.
template <typename Request, typename OnDescriptor, typename OnId>
void ForEachFile(Request& request, const OnDescriptor& descriptor, const OnId& id) {
  remote::ForEachField(request, [&]<typename Field>(Field& field) {
    if constexpr (std::is_same_v<Field, Descriptor>) descriptor(field);
    if constexpr (std::is_same_v<Field, FileId>) id(field);
    if constexpr (std::is_same_v<Field, Target>) {
      descriptor(field.fd);
      if (field.kind == Target::Kind::kInode) id(field.id);
    }
  });
}

// Checks the command's sizes, and finds its files.
template <typename Request>
Status Check(Job& job) {
  remote::Decoded<Request> decoded(job.command, job.payload);
  if (!decoded.fits) return Error{EPROTO, "the command's data has the wrong size"};
  job.has_input = decoded.has_input;
  Session& session = job.session;
  size_t count = 0;
  bool known = true;
  const auto find = [&](int fd) {
    job.files.at(count++) = {fd, session.descriptors.For(fd).FileOf(fd)};
  };
  // For an ordinary user an id stands for a walk that has been made, as an O_PATH descriptor does.
  ForEachFile(decoded.request, find, [&](FileId id) {
    if (job.caller->user == 0 || id == FileId::kRoot) return;
    const std::lock_guard lock(session.mutex);
    known &= session.known_ids.contains(id);
  });
  if (known) return {};
  return Error{ESTALE, "this process has not been given that id, or must ask for it again"};
}

// A number that is not open becomes one that the engine has not open, since only the engine knows
// whether the request looks at it.
template <typename Request>
void Translate(const Job& job, Request& request) {
  const Job::File* next = job.files.data();
  const auto translate = [&](Descriptor& fd) {
    const Job::File& file = *next++;
    if (file.fd >= 0) fd = file.open != nullptr ? file.open->handle().fd : INT_MAX;
  };
  ForEachFile(request, translate, [](FileId /*id*/) {});
}

template <typename Request>
Value Perform(Job& job) {
  remote::Decoded<Request> decoded(job.command, job.payload);
  Translate(job, decoded.request);
  // A structure's padding must not keep an earlier command's bytes.
  std::fill_n(job.payload.output, decoded.fixed_bytes, std::byte{0});
  int64_t value = 0;
  if constexpr (std::is_void_v<typename Request::Value>) {
    TRY(Serve(job, std::as_const(decoded.request)));
  } else {
    value = TRY(Serve(job, std::as_const(decoded.request)));
  }
  job.reply.output_bytes = decoded.fixed_bytes;
  if (decoded.buffer.data != nullptr)
    job.reply.output_bytes += std::min<uint64_t>(value, decoded.buffer.size);
  return value;
}

struct Rule {
  Status (*check)(Job& job);
  Value (*perform)(Job& job);
  FileEffect effect;
  Counter kind;
};

// By Opcode.
constexpr std::array kRules{
#define REQUEST(name, ...)                                                   \
  Rule{Check<request::name>, Perform<request::name>, request::name::kEffect, \
       KindOfCall(Opcode::k##name)},
#define SERVICE_REQUEST REQUEST
#include "ulibfs/volume/requests.def"
};

const Rule& RuleOf(const Job& job) { return kRules[static_cast<size_t>(job.command.op)]; }

// The service keeps the outputs after the input, so both must fit at once.
uint64_t BytesOf(const Command& command) {
  return AlignUp(command.input_bytes, alignof(uint64_t)) + command.output_room;
}

Status CheckBounds(const Command& command, size_t buffer_bytes) {
  if (command.op >= Opcode::kCount) return Error{EPROTO, "the command is unknown"};
  for (const uint16_t bytes : command.text_bytes) {
    if (bytes > remote::kMaxTextBytes && bytes != remote::kNullText) {
      return Error{EPROTO, "the command's path is longer than its slot"};
    }
  }
  if (BytesOf(command) <= buffer_bytes) return {};
  return Error{EPROTO, "the command's data is longer than its buffer"};
}

// One that its descriptor does not allow stays out, and the engine says why.
bool EntersQueue(const Job& job) {
  if (job.file() == nullptr) return false;
  const FileEffect effect = RuleOf(job).effect;
  const Handle& handle = job.file()->handle();
  return effect == FileEffect::kLooks || (effect == FileEffect::kReads && handle.readable()) ||
         (effect == FileEffect::kWrites && handle.writable());
}

remote::Reply Refuse(remote::Slot& slot, Error error) {
  const size_t bytes = std::string_view(Describe(error)).copy(slot.cause.data(), slot.cause.size());
  remote::Reply reply{};
  reply.error = error.code;
  reply.cause_bytes = bytes;
  return reply;
}

}  // namespace

std::optional<remote::Reply> Decoder::Admit(Session& session, uint32_t slot,
                                            std::optional<Job>& job) {
  remote::Slot& shared = session.ring().slots[slot];
  Command command;
  CopyOnce(&command, &shared.command, sizeof(command));
  const std::span<std::byte> data = session.ring().DataOf(slot, command.options);
  const Status admitted = [&]() -> Status {
    TRY(CheckBounds(command, data.size()));
    const bool bulk = (command.options & remote::kInBulk) != 0;
    const uint32_t before = bulk ? 0 : sizeof(remote::Slot) - data.size();
    TRY(session.Reach(bulk ? remote::kSlots : slot,
                      before + std::max(command.input_bytes, command.output_room)));
    for (uint32_t at = 0; at < std::min(command.input_bytes, remote::kPrefetchedBytes);
         at += kLineBytes) {
      __builtin_prefetch(&data[at]);
    }
    job.emplace(Job{controller_, session, command, &session.CallerFor(slot)});
    return RuleOf(*job).check(*job);
  }();
  if (!admitted.ok()) {
    job.reset();
    return Refuse(shared, admitted.error());
  }
  if (!EntersQueue(*job)) return {};
  job->queue = &controller_.files.QueueOf(job->file()->inode(), job->file()->record());
  job->place = job->queue->Join();
  return {};
}

const char* Decoder::CopyText(const remote::Slot& slot, size_t index, uint16_t bytes) {
  if (bytes == remote::kNullText) return nullptr;
  CopyOnce(texts_[index].data(), slot.texts[index].data(), bytes);
  texts_[index][bytes] = '\0';
  return texts_[index].data();
}

Value Decoder::Execute(Job& job, const remote::Slot& slot, const std::byte* data) try {
  const Command& command = job.command;
  const Rule& rule = RuleOf(job);
  job.caller->Impersonate(command);
  std::byte* copy = nullptr;
  if (job.queue != nullptr && rule.effect == FileEffect::kWrites) {
    job.file()->OutdateStatus();
    job.queue->CountWrite();
    if (command.op == Opcode::kWrite) {
      const remote::Payload in_ring{.input = data};
      remote::Decoded<request::Write> write(command, in_ring);
      Translate(job, write.request);
      if (const int64_t done = TRY(WriteFromRing(job, write.request)); done != 0) return done;
    }
    if (command.input_bytes != 0 && command.output_room == 0) {
      copy = controller_.files.JournalFor(job.file()->inode(), job.file()->record(), *job.queue,
                                          command.input_bytes);
    }
  }
  if (copy == nullptr) copy = buffer_.data();
  if (job.has_input) CopyOnce(copy, data, command.input_bytes);
  job.payload = {
      {CopyText(slot, 0, command.text_bytes[0]), CopyText(slot, 1, command.text_bytes[1])},
      copy,
      buffer_.data() + (BytesOf(command) - command.output_room)};
  if (rule.effect != FileEffect::kWritesAny) return rule.perform(job);
  const auto changing = controller_.merges.ForChange();
  return rule.perform(job);
} catch (const std::bad_alloc&) {
  return Error{ENOMEM, "the service is out of memory"};
}

remote::Reply Decoder::Run(Job& job, uint32_t slot) {
  remote::Ring& ring = job.session.ring();
  remote::Slot& shared = ring.slots[slot];
  std::byte* data = ring.DataOf(slot, job.command.options).data();
  const auto inode_of = [](const Job::File& file) {
    return file.open != nullptr ? file.open->inode() : 0;
  };
  job.reply.inode = inode_of(job.files[0]);
  job.reply.other_inode = inode_of(job.files[1]);

  const Counters& counters = job.engine().counters();
  if (RuleOf(job).kind != Counter::kNone) counters.Add(RuleOf(job).kind);
  const Value value = Execute(job, shared, data);
  if (!value.ok()) counters.AddFailure(value.code());
  Identity::Impersonate(nullptr, {});
  if (job.queue != nullptr) {
    job.reply.version = job.queue->writes();
    job.queue->Leave(job.place);
  }
  if (RuleOf(job).effect == FileEffect::kWritesAny) controller_.status.NoteChangeOfAny();
  if (!value.ok()) return Refuse(shared, value.error());

  // The engine never writes into the ring: a read that loses a race copies pages that have become
  // another file's, before it notices and starts again.
  MSSDFS_CHECK(job.reply.output_bytes <= job.command.output_room);
  std::copy_n(job.payload.output, job.reply.output_bytes, data);
  job.reply.value = *value;
  return job.reply;
}

}  // namespace mssdfs::service
