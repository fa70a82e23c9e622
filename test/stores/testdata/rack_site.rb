# A Rack site with redis-rack, the store under Rails's redis-actionpack. It sets no
# expire_after, which would expire the cookie too, and so states no TTL.

require "rack"
require "rack/handler/webrick"
require "rack/session/redis"

address, redis_address = ARGV

site = lambda do |env|
  request = Rack::Request.new(env)
  session = request.session
  case request.path
  when "/login"
    session.options[:renew] = true
    session["user"] = request.POST["user"]
    [303, { "Location" => "/" }, []]
  when "/logout"
    session.destroy
    [303, { "Location" => "/" }, []]
  when "/note"
    session["notes"] = "#{session["notes"]}+"
    [200, {}, []]
  else
    [session["user"] ? 200 : 401, {}, ["#{session["user"]}#{session["notes"]}"]]
  end
end

# The long timeout keeps the client from sending again a save that a test holds back.
store = Redis::Store::Factory.create("redis://#{redis_address}/0/rack:session", timeout: 60)
host, port = address.split(":")
Rack::Handler::WEBrick.run(Rack::Session::Redis.new(site, redis_store: store), Host: host, Port: port)
