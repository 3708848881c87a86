#!lua
-- The one atomic change; commits.py builds its argument and reads its reply.
-- Redis cannot roll back, so nothing is written until everything has been checked.

local commit = cmsgpack.unpack(ARGV[1])
local clock = redis.call('TIME')
local now = tonumber(ARGV[2]) or tonumber(clock[1])

local STEPS_PER_WRITE = 1000
-- One commit trims about this much at most. The next ones go on, as after Kafka has been down.
local TRIM_COMMITS, TRIM_BYTES = 1000, 16 * 2 ^ 20
local HOUR_S = 3600
-- A record's header, as records.py writes it.
local ETAG_CHARS, BANDWIDTH_DIGITS = 16, 13
-- On a port's calendar of VLANs, each VLAN has the whole of time in a stretch this long: see calendars.py.
local VLAN_STRIDE = 2 ^ 38

-- Lua's own conversion keeps only 14 digits.
local function text(number)
  return string.format('%.0f', number)
end

local function parse_step(member)
  local time, level = string.match(member, '(%d+):(%d+)')
  return tonumber(time), tonumber(level)
end

-- The level of the last step up to `bound`, which is a score as ZRANGE takes it.
local function level_until(key, bound)
  local member = redis.call('ZRANGE', key, bound, '-inf', 'BYSCORE', 'REV', 'LIMIT', '0', '1')[1]
  return member and select(2, parse_step(member)) or 0
end

-- The first moment of a period at which more than `most` is reserved, and how much that is.
local function first_excess(key, start, finish, most)
  local level = level_until(key, text(start))
  if level > most then
    return start, level
  end
  for _, member in ipairs(redis.call('ZRANGE', key, '(' .. text(start), '(' .. text(finish), 'BYSCORE')) do
    local time, reserved = parse_step(member)
    if reserved > most then
      return time, reserved
    end
  end
end

-- As `first_excess`, for a calendar of VLANs: the first position, from the time `start` on, at which a VLAN
-- in one of the ascending `ranges` is taken.
local function first_taken(key, start, ranges)
  local steps, r = redis.call('ZRANGE', key, '0', '-1'), 1
  for i = 1, #steps - 1 do
    local position, level = parse_step(steps[i])
    local vlan = math.floor(position / VLAN_STRIDE) - 1
    while ranges[r] and ranges[r][2] < vlan do
      r = r + 1
    end
    local from = (vlan + 1) * VLAN_STRIDE + start
    if level > 0 and ranges[r] and ranges[r][1] <= vlan and parse_step(steps[i + 1]) > from then
      return math.max(position, from), level
    end
  end
end

-- Adds one run of a change to a calendar, in memory: `steps` gets what replaces the stored steps in the
-- run's span, and `spans` gets that span if there are any. If the run does not fit, returns
-- the first moment at which it does not fit and the level there before it.
-- Time before `settled` always fits: a contract's past is recorded, and not sold again.
local function add_run(key, change, capacity, settled, steps, spans)
  local first, last = text(change[1][1]), text(change[#change][1])
  local stored = redis.call('ZRANGE', key, first, last, 'BYSCORE')
  local level = level_until(key, '(' .. first)
  if stored[1] then
    spans[#spans + 1] = {first, last}
  end
  local written, added, s, c = level, 0, 1, 1
  local excess_time, excess_level
  while change[c] do
    local time, stored_time, stored_level = change[c][1], math.huge, nil
    if stored[s] then
      stored_time, stored_level = parse_step(stored[s])
    end
    if time <= stored_time then
      added, c = change[c][2], c + 1
    end
    if stored_time <= time then
      time, level, s = stored_time, stored_level, s + 1
    end
    local total = level + added
    if excess_time and time > settled then
      return math.max(excess_time, settled), excess_level
    elseif total < 0 then
      error('a release exceeds what the calendar holds')
    end
    excess_time, excess_level = added > 0 and total > capacity and time, level
    if total ~= written then
      local score = text(time)
      steps[#steps + 1] = score
      steps[#steps + 1] = score .. ':' .. text(total)
      written = total
    end
  end
end

-- An account's large receipts are counted by the hour in which they were made. Returns the bytes that may
-- still be kept, the hours that have expired, and the seconds until the next hour does.
local function receipt_usage(receipt)
  local hours = redis.call('HGETALL', receipt.quota.key)
  local used, expired, wait = 0, {}, receipt.keep + HOUR_S
  for i = 1, #hours, 2 do
    local left = hours[i] + HOUR_S + receipt.keep - now
    if left > 0 then
      used, wait = used + hours[i + 1], math.min(wait, left)
    else
      expired[#expired + 1] = hours[i]
    end
  end
  return used, expired, wait
end

-- While a backup runs: the writes that it must repeat, since it may have read those keys already.
local journal

local function write(...)
  redis.call(...)
  if journal then
    journal[#journal + 1] = {...}
  end
end

local function write_steps(key, steps, spans)
  for _, span in ipairs(spans) do
    write('ZREMRANGEBYSCORE', key, span[1], span[2])
  end
  for from = 1, #steps, 2 * STEPS_PER_WRITE do
    write('ZADD', key, unpack(steps, from, math.min(#steps, from + 2 * STEPS_PER_WRITE - 1)))
  end
end

-- Drops the oldest commits that are beyond the outbox's count or its bytes, but never the newest one, nor
-- any that Kafka has not acknowledged. `held` is the bytes in the outbox. Returns the bytes that are left.
local function trim_outbox(outbox, revision, held)
  local relayed = outbox.cursor and redis.call('GET', outbox.cursor) or revision
  local spare = math.min(revision - outbox.count, tonumber(relayed))
  local dropped, freed = nil, 0
  for _ = 1, TRIM_COMMITS do
    local last = held > outbox.keep_bytes and spare or math.min(spare, revision - outbox.keep)
    local entry = last > 0 and freed < TRIM_BYTES
      and redis.call('XRANGE', outbox.key, dropped and '(' .. dropped or '-', text(last), 'COUNT', '1')[1]
    if not entry then
      break
    end
    local _, header, _, events = unpack(entry[2])
    -- An entry of format 1 has no size in its header, and was never counted.
    held = held - (cmsgpack.unpack(header)[6] and #events or 0)
    dropped, freed = entry[1], freed + #events
  end
  if dropped then
    redis.call('XTRIM', outbox.key, 'MINID', text(string.match(dropped, '%d+') + 1))
  end
  return held
end

-- Check.

local receipt = commit.receipt
if receipt then
  local kept = redis.call('GET', receipt.key)
  if kept then
    local digest, revision, response = cmsgpack.unpack(kept)
    return digest == receipt.digest and {'repeat', revision, response} or {'reused'}
  end
end

if commit.deadline and now >= commit.deadline then
  return {'conflict'}
end

for _, condition in ipairs(commit.conditions) do
  local hash, field, etag = unpack(condition)
  -- An empty etag wants no record, and a short one is the beginning of the record's.
  if string.sub(redis.call('HGET', hash, field) or '', 1, math.max(#etag, 1)) ~= etag then
    return {'conflict'}
  end
end

-- An entry that has expired does not count, even before it is removed.
for _, quota in ipairs(commit.quotas or {}) do
  local key, limit = unpack(quota)
  if redis.call('ZCOUNT', key, '(' .. text(now), '+inf') >= limit then
    return {'quota', limit}
  end
end

for i, limit in ipairs(commit.limits) do
  local time, level = (type(limit[3]) == 'table' and first_taken or first_excess)(unpack(limit))
  if time then
    return {'limit', i - 1, time, level}
  end
end

local new_steps = {}
for i, calendar in ipairs(commit.calendars) do
  local key, offer_key, runs, of_vlans = unpack(calendar)
  local offer, capacity = redis.call('HGET', commit.offers, offer_key), 0
  if offer then
    capacity = of_vlans and 1 or tonumber(string.sub(offer, ETAG_CHARS + 1, ETAG_CHARS + BANDWIDTH_DIGITS))
  end
  local steps, spans = {}, {}
  for _, run in ipairs(runs) do
    -- A run lies within one VLAN's stretch, and that has a past of its own.
    local origin = of_vlans and run[1][1] - run[1][1] % VLAN_STRIDE or 0
    local time, level = add_run(key, run, capacity, origin + (commit.settled or 0), steps, spans)
    if time then
      return {'full', i - 1, time, capacity - level}
    end
  end
  new_steps[i] = {key, steps, spans}
end

-- Each entry's sequence number and balance afterwards, and each account's at the end.
local posted, lengths, balances = {}, {}, {}
for i, entry in ipairs(commit.entries) do
  local ledger, account, amount, least = unpack(entry)
  local balance = balances[account] or tonumber(redis.call('HGET', commit.balances, account) or 0)
  if balance + amount < least then
    return {'short', i - 1, balance}
  end
  balances[account] = balance + amount
  lengths[account] = (lengths[account] or redis.call('LLEN', ledger)) + 1
  posted[i] = {lengths[account], balance + amount}
end

-- A debt comes before a purchase or a payout. Where a balance is left beside a debt, the oldest is to be collected.
local collectable = {}
for _, debtor in ipairs(commit.debtors) do
  local account, key, spends, debts = unpack(debtor)
  local stored, owed, oldest = redis.call('HGETALL', key), 0, nil
  for i = 1, #stored, 2 do
    debts[stored[i]] = debts[stored[i]] or tonumber(stored[i + 1])
  end
  for id, micros in pairs(debts) do
    owed = owed + micros
    oldest = micros > 0 and (not oldest or id < oldest) and id or oldest
  end
  if oldest then
    local balance = balances[account] or tonumber(redis.call('HGET', commit.balances, account) or 0)
    if spends and balance < owed then
      return {'owes', account, text(owed), text(owed - balance)}
    elseif balance > 0 then
      collectable[#collectable + 1] = oldest
    end
  end
end

local expired_hours
if receipt and receipt.quota then
  local used, expired, wait = receipt_usage(receipt)
  if used + #receipt.response > receipt.quota.bytes then
    return {'receipts', wait}
  end
  expired_hours = expired
end

local revision, previous_id, backups, outbox_bytes =
  unpack(redis.call('HMGET', commit.meta, 'revision', 'commit_id', 'journals', 'outbox_bytes'))
revision = tonumber(revision or 0)
if commit.validate_only then
  return {'done', revision}
end

-- Write. A full store runs this script as read-only, with `validate_only`, so no write may come earlier.

journal = backups and {}
local outbox = commit.outbox
if outbox then
  local first = revision + 1
  revision = revision + outbox.count
  -- First, because it is the one write that a damaged store could refuse.
  redis.call('XADD', outbox.key, text(revision) .. '-0',
    'commit', cmsgpack.pack({first, outbox.id, previous_id or '', now, tonumber(clock[2]), outbox.size, posted}),
    'events', outbox.events)
  -- A restore empties the outbox, and brings the backup's count of bytes.
  local held = redis.call('XLEN', outbox.key) > 1 and tonumber(outbox_bytes) or 0
  held = trim_outbox(outbox, revision, held + #outbox.events)
  redis.call('HSET', commit.meta, 'revision', text(revision), 'commit_id', outbox.id, 'outbox_bytes', text(held))
end
for _, calendar in ipairs(new_steps) do
  write_steps(unpack(calendar))
end
for i, entry in ipairs(commit.entries) do
  local balance = text(posted[i][2])
  local item = text(now) .. ':' .. balance .. ':' .. entry[5]
  local length = redis.call('RPUSH', entry[1], item)
  if journal then
    journal[#journal + 1] = {'RPUSH', entry[1], text(length - 1), item}
  end
  write('HSET', commit.balances, entry[2], balance)
end
for _, command in ipairs(commit.writes) do
  write(unpack(command))
end
for _, id in ipairs(collectable) do
  write('ZADD', commit.timers, text(now), id)
end
if commit.review then
  local awaiting, repairs, version = unpack(commit.review)
  if redis.call('EXISTS', awaiting) == 1 then
    write('HSET', repairs, '', version)
  end
end
if receipt then
  local kept = cmsgpack.pack(receipt.digest, revision, receipt.response)
  redis.call('SET', receipt.key, kept, 'EX', receipt.keep)
  if journal then
    journal[#journal + 1] = {'SET', receipt.key, kept, text(redis.call('PEXPIRETIME', receipt.key))}
  end
end
if expired_hours then
  local key, hour = receipt.quota.key, text(now - now % HOUR_S)
  write('HSET', key, hour, text((redis.call('HGET', key, hour) or 0) + #receipt.response))
  if expired_hours[1] then
    write('HDEL', key, unpack(expired_hours))
  end
end
if journal then
  local packed = cmsgpack.pack(journal)
  for id in string.gmatch(backups, '%S+') do
    redis.call('RPUSHX', commit.journals .. id, packed)
  end
end
-- As an increment, so that a replay of the append-only file counts the writes that the file really has.
return {'done', revision, redis.call('HINCRBY', commit.meta, 'writes', 1)}
