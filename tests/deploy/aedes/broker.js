// An MQTT broker unrelated to Mosquitto: `node broker.js PORT`. It checks one password and has no ACL.
import { createServer } from 'node:net'
import { Aedes } from 'aedes'

const broker = await Aedes.createBroker({
  authenticate: (client, user, password, done) =>
    done(null, user === 'member' && String(password) === process.env.BROKER_PASSWORD)
})
createServer(broker.handle).listen(Number(process.argv[2]), '127.0.0.1')
