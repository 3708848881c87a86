#!lua flags=no-writes
-- Runs several reads at one revision. Unlike MULTI, it works when Redis is out of memory.

local meta, commands = unpack(cmsgpack.unpack(ARGV[1]))
local head = redis.call('HMGET', meta, 'revision', 'commit_id')
local replies = {}
for i, command in ipairs(commands) do
  replies[i] = redis.call(unpack(command))
end
return {head[1], head[2], tonumber(ARGV[2]) or tonumber(redis.call('TIME')[1]), replies}
